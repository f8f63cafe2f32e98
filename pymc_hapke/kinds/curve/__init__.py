"""The phase curves of whole disks."""
