"""One module or package a method, each ending in one public function."""
