"""The functions of the library. A pipeline is made of the same steps, with their work saved."""
