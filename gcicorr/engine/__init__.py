"""Steps, pipelines, the plugin registry and batches."""
