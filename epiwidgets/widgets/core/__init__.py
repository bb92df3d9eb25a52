"""What every widget is built from: the panel, the chart, small controls and the shared state."""
