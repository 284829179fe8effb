"""Night after night, with nobody to start or stop them."""
