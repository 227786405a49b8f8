"""`bubblewatch run`. Start reading at `source_runner`, which holds the loop, and then `pipeline`, its transaction."""
