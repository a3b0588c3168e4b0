"""Results for use outside the site."""
