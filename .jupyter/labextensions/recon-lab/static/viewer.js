// JupyterLab chooses a viewer by a file's ending, but only the scripts in notebooks/ are notebooks.
const viewerByFolder = {
  id: "recon-lab:viewer",
  autoStart: true,
  activate({ docRegistry }) {
    const byEnding = docRegistry.defaultWidgetFactory.bind(docRegistry);
    docRegistry.defaultWidgetFactory = (path) =>
      (/^\/?notebooks\/[^/]+\.py$/.test(path ?? "") &&
        docRegistry.getWidgetFactory("Jupytext Notebook")) ||
      byEnding(path);
  },
};

// The container in which JupyterLab expects an extension. This one imports nothing, and needs no build.
window._JUPYTERLAB ??= {};
window._JUPYTERLAB["recon-lab"] = {
  init: async () => {},
  get: async () => () => ({ __esModule: true, default: viewerByFolder }),
};
