"""What preparing a value can find out about it. Each is a bit of one byte, which numba's kernels set."""

JUMP = 1  # a change too large to be believed, which `jumps = "mend"` leaves out
SPLIT = 2  # a smaller change that is far outside the usual ones, and may be a split or a new base
HALT = 4  # the price has been repeated so often that this is the first value left untested
HALTED = 8  # any value left untested for that reason
RARELY_MOVES = 16  # repeated values have just become so common that they weaken the test
SEASONAL = 32  # the first time that a seasonal pattern shows
INTERPOLATED = 64  # equal changes in a row have just become so common that the values look interpolated
