"""What a host needs to run jobs: a driver, a job's memory image, and a stand-alone bench."""
