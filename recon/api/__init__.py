"""What users call: arguments are checked on the way in, and arrays labelled on the way out."""
