"""Files in, checked and labelled data out."""
