"""What moves walkers in their windows and flies shots. Nothing after it asks which kind it is."""
