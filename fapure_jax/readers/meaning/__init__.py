"""What a file's blocks of numbers mean. `understand` is the step that every reader takes."""
