"""The direct sampling methods, on PETSc vectors.

Nothing here knows of a particular model, file or picture.
"""
