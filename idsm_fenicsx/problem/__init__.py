"""What is asked: the body, what is known of it, and what any measurement must provide."""
