//! The data, and the commands that act on it.

use std::collections::{HashMap, VecDeque};

use waitline::MeteredMutex;

use super::resp::Reply;

const MAX_STORE_BYTES: usize = 256 << 20;
/// Roughly what a key or an item costs besides its bytes, so that empty ones count too.
const OVERHEAD_BYTES: usize = 48;

#[derive(Debug)]
enum Value {
    Text(Vec<u8>),
    List(VecDeque<Vec<u8>>),
}

#[derive(Debug, Default)]
pub(super) struct Store {
    values: HashMap<Vec<u8>, Value>,
    bytes: usize,
}

pub(super) fn execute(store: &MeteredMutex<Store>, name: &[u8], arguments: &[Vec<u8>]) -> Reply {
    let reply = match (name.to_ascii_uppercase().as_slice(), arguments) {
        (b"PING", []) => Ok(Reply::Status("PONG")),
        (b"PING", [message]) => Ok(Reply::Bulk(message.clone())),
        (b"GET", [key]) => store.lock().get(key),
        (b"SET", [key, text]) => store.lock().set(key, text),
        (b"INCR", [key]) => store.lock().increment(key),
        (b"LPUSH", [key, items @ ..]) if !items.is_empty() => {
            store.lock().push(key, items, VecDeque::push_front)
        }
        (b"RPUSH", [key, items @ ..]) if !items.is_empty() => {
            store.lock().push(key, items, VecDeque::push_back)
        }
        (b"LRANGE", [key, first, last]) => store.lock().range(key, first, last),
        (b"CONFIG", [verb, setting]) if verb.eq_ignore_ascii_case(b"GET") => Ok(config(setting)),
        _ => Err(Reply::error("unknown command, or wrong arguments for it")),
    };
    reply.unwrap_or_else(|error| error)
}

/// redis-benchmark begins by asking how the data is saved.
fn config(setting: &[u8]) -> Reply {
    let value: &[u8] = match setting {
        b"save" => b"",
        b"appendonly" => b"no",
        _ => return Reply::Array(Vec::new()),
    };
    Reply::Array(vec![Reply::Bulk(setting.into()), Reply::Bulk(value.into())])
}

impl Store {
    fn get(&self, key: &[u8]) -> Result<Reply, Reply> {
        match self.values.get(key) {
            Some(Value::Text(text)) => Ok(Reply::Bulk(text.clone())),
            Some(Value::List(_)) => Err(wrong_type()),
            None => Ok(Reply::Nil),
        }
    }

    fn set(&mut self, key: &[u8], text: &[u8]) -> Result<Reply, Reply> {
        let freed = match self.values.get(key) {
            Some(Value::Text(old)) => cost(key) + cost(old),
            Some(Value::List(old)) => cost(key) + old.iter().map(|item| cost(item)).sum::<usize>(),
            None => 0,
        };
        self.resize(self.bytes - freed + cost(key) + cost(text))?;
        self.values.insert(key.into(), Value::Text(text.into()));
        Ok(Reply::Status("OK"))
    }

    fn increment(&mut self, key: &[u8]) -> Result<Reply, Reply> {
        let old = match self.values.get(key) {
            Some(Value::Text(text)) => parse_integer(text)?,
            Some(Value::List(_)) => return Err(wrong_type()),
            None => 0,
        };
        let new = old.checked_add(1);
        let new = new.ok_or_else(|| Reply::error("increment would overflow"))?;
        self.set(key, new.to_string().as_bytes())?;
        Ok(Reply::Integer(new))
    }

    fn push(
        &mut self,
        key: &[u8],
        items: &[Vec<u8>],
        add: fn(&mut VecDeque<Vec<u8>>, Vec<u8>),
    ) -> Result<Reply, Reply> {
        let mut added: usize = items.iter().map(|item| cost(item)).sum();
        match self.values.get(key) {
            Some(Value::Text(_)) => return Err(wrong_type()),
            Some(Value::List(_)) => {}
            None => added += cost(key),
        }
        self.resize(self.bytes + added)?;
        let entry = self.values.entry(key.into());
        let Value::List(list) = entry.or_insert(Value::List(VecDeque::new())) else {
            unreachable!("text was refused above");
        };
        items.iter().for_each(|item| add(list, item.clone()));
        Ok(Reply::Integer(list.len() as i64))
    }

    /// Copies the items out, so that a slow client never keeps the store locked.
    fn range(&self, key: &[u8], first: &[u8], last: &[u8]) -> Result<Reply, Reply> {
        let (first, last) = (parse_integer(first)?, parse_integer(last)?);
        let list = match self.values.get(key) {
            Some(Value::Text(_)) => return Err(wrong_type()),
            Some(Value::List(list)) => list,
            None => return Ok(Reply::Array(Vec::new())),
        };
        // A negative index counts from the end.
        let length = list.len() as i64;
        let resolve = |index: i64| if index < 0 { index + length } else { index };
        let start = resolve(first).clamp(0, length);
        let end = resolve(last).saturating_add(1).clamp(start, length);
        let items = list.range(start as usize..end as usize);
        Ok(Reply::Array(items.cloned().map(Reply::Bulk).collect()))
    }

    fn resize(&mut self, bytes: usize) -> Result<(), Reply> {
        if bytes > MAX_STORE_BYTES {
            return Err(Reply::Error("OOM the store is full".into()));
        }
        self.bytes = bytes;
        Ok(())
    }
}

fn cost(bytes: &[u8]) -> usize {
    bytes.len() + OVERHEAD_BYTES
}

fn parse_integer(text: &[u8]) -> Result<i64, Reply> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    number.ok_or_else(|| Reply::error("value is not an integer or out of range"))
}

fn wrong_type() -> Reply {
    Reply::Error("WRONGTYPE the key holds another kind of value".into())
}
