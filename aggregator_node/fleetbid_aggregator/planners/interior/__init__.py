"""A compiled interior-point method for cars behind sites, which solves its equations car by car and site by site."""
