"""Compiled linear algebra and data structures that mode finders and samplers share."""
