# Extracted from test-tools.R:133

# 
# Failed to extract test: 
# Failed to find test at line 133.
