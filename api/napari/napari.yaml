name: deconvzoo
display_name: deconvzoo
categories: ["Image Processing", "Measurement"]
contributions:
  commands:
    - id: deconvzoo.widget
      title: Deconvolve an image
      python_name: deconvzoo.napari.widget:Deconvolve
    - id: deconvzoo.reader
      title: Open a saved restoration
      python_name: deconvzoo.napari.opening:reader_for
    - id: deconvzoo.nuclei
      title: Two simulated nuclei
      python_name: deconvzoo.napari.opening:nuclei
    - id: deconvzoo.stars
      title: Simulated stars
      python_name: deconvzoo.napari.opening:stars
    - id: deconvzoo.town
      title: A simulated photograph
      python_name: deconvzoo.napari.opening:town
  widgets:
    - command: deconvzoo.widget
      display_name: Deconvolve
  readers:
    - command: deconvzoo.reader
      filename_patterns: ["*.nc"]
  sample_data:
    - key: nuclei
      display_name: Nuclei (widefield stack)
      command: deconvzoo.nuclei
    - key: stars
      display_name: Stars (their own PSF)
      command: deconvzoo.stars
    - key: town
      display_name: Town (unknown defocus)
      command: deconvzoo.town
