"""Live streams from Lab Streaming Layer. Importing a module here loads liblsl."""
