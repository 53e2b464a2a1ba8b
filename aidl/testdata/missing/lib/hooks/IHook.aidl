package hooks;

interface IHook {}
