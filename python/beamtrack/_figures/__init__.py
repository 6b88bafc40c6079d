"""The paper's figures: `studies` says what is plotted, and `drawing` how it looks."""
