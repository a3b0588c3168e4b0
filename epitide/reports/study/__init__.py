"""The single page that a study or a diagnosis writes."""
