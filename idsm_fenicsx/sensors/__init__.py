"""What is driven and read, and the errors that each kind of sensor makes."""
