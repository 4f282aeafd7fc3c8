//! An open store with the scenario's tables and object cache, and the calls on it as a whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use pageproof::{Error, FileId, Result, Store};
use pageproof_engine::platform::TestPlatform;
use pageproof_engine::search::Incarnation;

use super::objects::Objects;
use super::tables::OpenTable;

use crate::check::scenario::{
    Contents, Counters, Script, StoreNote, Table, Text, object_place, priority_place,
};

/// Fields drop in order: the object cache before the store that it writes to.
pub struct OpenStore<P: TestPlatform> {
    pub script: Arc<Script>,
    pub platform: P,
    pub has_background: bool,
    /// Behind a lock that the engines do not see, so that it adds no interleavings.
    pub files: parking_lot::Mutex<BTreeMap<Text, FileId>>,
    pub tables: BTreeMap<Text, OpenTable>,
    pub objects: Option<Objects<P>>,
    pub store: Arc<Store<P>>,
}

impl<P: TestPlatform> OpenStore<P> {
    pub fn new(
        script: &Arc<Script>,
        incarnation: Incarnation,
        platform: &P,
        mut store: Store<P>,
    ) -> Result<Self> {
        let (scenario, has_background) = (&script.scenario, script.has_background(incarnation));
        let files = store.files();
        if incarnation == Incarnation::Probe {
            // `fsck` has read these pages. The judge compares its answer with whether the store
            // can read them too.
            for (_, file) in files
                .iter()
                .filter(|(name, _)| script.is_cluster_file(name))
            {
                read_through(&store, *file)?;
            }
        }
        let open = |table: &Table| Ok((table.name.clone(), OpenTable::open(&mut store, table)?));
        let tables = scenario.tables.iter().map(open).collect::<Result<_>>()?;
        let mut store = Arc::new(store);
        let objects = (script.uses_objects)
            .then(|| Objects::open(platform, &mut store, &scenario.config, has_background));
        let files = files.into_iter().map(|(name, id)| (name.into(), id));
        Ok(Self {
            script: Arc::clone(script),
            platform: platform.clone(),
            has_background,
            files: files.collect::<BTreeMap<_, _>>().into(),
            tables,
            objects: objects.transpose()?,
            store,
        })
    }

    pub fn note_counters(&self) {
        let objects = self.objects.as_ref();
        self.platform.note(StoreNote::Counters(Box::new(Counters {
            stats: self.store.stats(),
            files: self.store.files().len(),
            frames: self.platform.live_latches(),
            object_bytes: objects.map_or(0, |objects| objects.cache.stats().bytes),
        })));
    }

    /// Reads all that the store holds: pages, priorities, records and objects.
    pub fn read_back(&self) -> Result<Contents> {
        let (script, store, mut contents) = (&self.script, &*self.store, Contents::new());
        let files = store.files().into_iter();
        for (name, file) in files.filter(|(name, _)| !script.is_cluster_file(name)) {
            let name = Text::from(name);
            for number in 0..store.page_count(file)? {
                let value = script.identify(store.begin_read()?.read(file.page(number))?);
                contents.extend(value.map(|text| ((name.clone(), number), text)));
            }
            if let priority @ 1.. = store.priority(file)? {
                contents.insert(priority_place(&name), priority.to_string().into());
            }
        }
        for (name, table) in &self.tables {
            let named = script.places.iter().filter(|(file, _)| file == name);
            for (number, text) in table.read_back(store, named.map(|&(_, number)| number))? {
                contents.insert((name.clone(), number), text);
            }
        }
        if let Some(objects) = &self.objects {
            for &key in &script.object_keys {
                contents.extend(objects.stored(key)?.map(|text| (object_place(key), text)));
            }
        }
        Ok(contents)
    }

    pub fn close(self) -> Result<()> {
        let written_back = self.objects.map_or(Ok(()), Objects::close);
        let store = Arc::into_inner(self.store).expect("the backend is gone");
        store.close().and(written_back)
    }

    pub fn file(&self, name: &Text) -> Result<FileId> {
        if let Some(&known) = self.files.lock().get(name) {
            return Ok(known);
        }
        let id = self.store.open_file(name)?;
        self.files.lock().insert(name.clone(), id);
        Ok(id)
    }
}

fn read_through<P: TestPlatform>(store: &Store<P>, file: FileId) -> Result<()> {
    let count = match store.page_count(file) {
        Err(Error::NeedsRebuild(_)) => 0,
        count => count?,
    };
    (0..count).try_for_each(|number| store.begin_read()?.read(file.page(number)).map(drop))
}
