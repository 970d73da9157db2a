"""What has happened: each opportunity from its opening to its close."""
