"""The reference posterior in other tools. Each is a script that saves its draws and times."""
