"""Where pickles of earlier releases look for the function that opens them."""
