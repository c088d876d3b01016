//! Choosing a whole folder that the user does not ask to hide: one query for just its files.

use lwpir_schemes::{Choice, Response};

use super::{Chosen, Context};
use crate::{Decoys, Error};

pub(super) fn choose(context: &Context<'_>) -> Result<Chosen, Error> {
    let Context { fetch, known, .. } = *context;
    let scheme = known.scheme_for(context.goal_for_each_fetch())?;
    let class = &scheme.classes()[0];
    let response = Response::planned(scheme.codec_of(class), scheme.target(), [0; 32]);
    let set = known.names().wanted(&fetch.name)?;
    Ok(Chosen {
        choice: Choice { leakage: 1.0, ..Choice::new(set, response, class.distortion) },
        decoys: Decoys::Drawn,
        resumed_by: Some(fetch.name.clone()),
        took_uneven_time: false,
        save: Box::new(|_, _, _| Ok(())),
    })
}
