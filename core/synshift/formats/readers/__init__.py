"""One module a format, each with a function `read(path, options)`. `dispatch` picks one."""
