"""The words that every stage uses: types, options, errors, results and reports."""
