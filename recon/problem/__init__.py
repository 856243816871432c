"""What is to be estimated, and from which data: the description that every method takes."""
