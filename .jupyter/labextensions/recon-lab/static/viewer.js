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

// The manual links to a section as GitHub and the site spell it. JupyterLab keeps capitals and punctuation.
const sectionAnchors = {
  id: "recon-lab:anchors",
  autoStart: true,
  activate({ docRegistry }) {
    docRegistry.addWidgetExtension("Markdown Preview", {
      createNew({ content: { renderer } }) {
        const render = renderer.render.bind(renderer);
        renderer.render = async (model) => {
          await render(model);
          for (const heading of renderer.node.querySelectorAll("h1, h2, h3")) {
            const anchor = document.createElement("a");
            const words = heading.textContent.toLowerCase().replace(/[^\p{L}\p{N}_ -]/gu, "");
            anchor.dataset.jupyterId = words.replaceAll(" ", "-");
            heading.prepend(anchor);
          }
        };
      },
    });
  },
};

// The container in which JupyterLab expects an extension. This one imports nothing, and needs no build.
window._JUPYTERLAB ??= {};
window._JUPYTERLAB["recon-lab"] = {
  init: async () => {},
  get: async () => () => ({ __esModule: true, default: [viewerByFolder, sectionAnchors] }),
};
