"""What the operating system and the job allow: cores, memory, and the threads of BLAS."""
