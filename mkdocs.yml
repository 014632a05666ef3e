site_name: Stoker
use_directory_urls: false # so that the site opens from disk
theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the internet
plugins: []
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
