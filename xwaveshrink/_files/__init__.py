"""Reading the files that users have, and writing results in formats that their programs open."""
