"""What happens around the daily job."""
