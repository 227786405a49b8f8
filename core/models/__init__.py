"""Second opinions on a bubble. The monitor knows them only through `interface`."""
