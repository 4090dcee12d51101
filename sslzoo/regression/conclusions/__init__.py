"""What the joint draws of a regression's terms say."""
