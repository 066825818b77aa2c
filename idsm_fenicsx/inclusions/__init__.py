"""From a blurred image to outlines, values and error bars. Nothing here knows of files."""
