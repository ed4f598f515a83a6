"""Graph patterns: from their trees to joins, walks and sums of products."""
