"""What the microscope does: PSFs, noise, and simulations of both."""
