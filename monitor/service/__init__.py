"""`bubblewatch run`. `service` holds the loop and `intake` its transaction; the rest are its parts."""
