"""A problem in the form that the methods and the judge share: whitened, with its filter."""
