"""What the browser shows, through viser. Each tab has its own objects, and its own thread."""
