"""The functions behind `import stoker`: what the commands do, with pandas in and out."""
