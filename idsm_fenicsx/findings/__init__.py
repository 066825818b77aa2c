"""From a fit or an image to inclusions, error bars, the verdict and the blind map."""
