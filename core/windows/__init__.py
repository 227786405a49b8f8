"""Every live window of a series, and the compiled kernels that advance them.

Start with `state`, which the rest of the package calls, and `layout`, which describes the arrays. `regression` holds
the arithmetic, `codegen` turns it into vector instructions, and `loops` runs those over all windows.
"""
