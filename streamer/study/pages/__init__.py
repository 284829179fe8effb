"""What the HTML reports share: their templates, their figures' style, and the measures' names."""
