"""Results for people: text, pictures, layer styles and the HTML report."""
