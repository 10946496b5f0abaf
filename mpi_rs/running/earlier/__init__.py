"""Earlier runs that a job goes on from: their observations, designs, model and file format."""
