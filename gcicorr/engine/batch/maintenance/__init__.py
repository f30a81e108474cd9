"""The ``caldb`` commands: changing a database, reporting its status, and redoing what is out of date."""
