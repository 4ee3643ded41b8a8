"""`python -m feederlab`."""

from feederlab.commands.main import main

if __name__ == "__main__":
    main()
