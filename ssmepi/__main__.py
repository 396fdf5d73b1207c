"""`python -m ssmepi` is the command `ssmepi`."""

from ssmepi.cli import main

if __name__ == "__main__":
    main(prog_name="ssmepi")
