# Extracted from test-tools.R:132

# 
# Failed to extract test: 
# Failed to find test at line 132.
