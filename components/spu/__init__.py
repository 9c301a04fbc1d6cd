"""The sample processing unit and its parts."""
